# Build with `mkdocs build --strict`, or read with `mkdocs serve`. Both need the extra `docs`.
site_name: cvxdrport
site_description: Distributionally robust portfolios with transaction costs
use_directory_urls: false  # so that the built site also opens from a folder

# docs/site/hooks.py makes index.md, reference.md and the notebooks' pages.
nav:
  - Home: index.md
  - Tutorials:
      - A personal account: personal-account.md
      - A book of accounts: book-of-accounts.md
      - An index fund: index-fund.md
      - A long-short book: long-short.md
      - A pension fund: pension-fund.md
      - Notebooks:
          - The SDP by hand: notebooks/1_sdp_by_hand.md
          - Constraints and duals: notebooks/2_constraints_and_duals.md
          - A backtest: notebooks/3_backtest.md
          - The paper's experiments: notebooks/4_paper.md
          - From returns to orders: notebooks/5_from_returns_to_orders.md
  - Guides:
      - The model: model.md
      - Estimation error and risk aversion: robustness.md
      - Constraints: constraints.md
      - Explaining a portfolio: explanations.md
      - Derivatives: derivatives.md
      - Backtests: backtests.md
      - Reading your files: data.md
      - From skfolio or cvxportfolio: other-libraries.md
  - Reference:
      - API overview: api.md
      - API in full: reference.md
      - The command line: cli.md
      - The solver: solver.md
      - The algorithm: algorithm.md
      - Benchmarks: benchmarks.md
      - The paper: paper.md
      - The paper's experiments: experiments.md
      - Architecture: architecture.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site loads nothing from other hosts.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [site/style.css]
hooks: [docs/site/hooks.py]
watch: [README.md, cvxdrport, notebooks]

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # Many docstrings describe arguments that pass through **options.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
