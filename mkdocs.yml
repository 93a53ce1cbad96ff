site_name: ospiel-ext
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_submodules: false
            merge_init_into_class: true
            filters: ["!^_"]
            # Records get their arguments at run time, so a test compares those with the docstrings.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Using it: [usage.md, extending.md, policies.md, comparing.md, study.md, games.md, jax_games.md, large_games.md, game_files.md, flop.md, subgames.md, universal_poker.md, devices.md, files.md]
  - Methods:
      [algorithms.md, cfr.md, mccfr.md, deep_cfr.md, deep_cfr_ranges.md, dncfr.md, nfsp.md, model_free.md, mmd.md, rnad_psro.md, vcfr.md, rlccfr.md]
  - Measurements: [results.md, performance.md]
  - Reference: [glossary.md, api.md, architecture.md]
