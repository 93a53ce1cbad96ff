"""Pictures of a hold'em policy, by class of starting hand."""
