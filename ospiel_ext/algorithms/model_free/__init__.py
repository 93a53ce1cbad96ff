"""Deep CFR from episodes alone: DREAM, ESCHER and deep discounted CFR."""
