site_name: dfenv
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: hooks.py
hooks: [docs/hooks.py]
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn, absolute_links: warn }
theme:
  name: material
  font: false # the site loads nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy, toc.integrate]
extra_css: [code.css]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: { show_root_heading: true, show_source: false, heading_level: 3, merge_init_into_class: true }
nav:
  - index.md
  - Tutorials: [tutorial-benchmark.md, tutorial-learning.md, tutorial-market.md]
  - How to:
      - Use your own data: data.md
      - Compare agents: running.md
      - Run the benchmark tasks: tasks.md
      - Sweep many sites: sweeps.md
      - Trade in a real market: markets.md
      - Trade again, and sell reserve: trading.md
      - Run a controller live: live.md
      - Model what is known when: known.md
      - Write an agent: agents.md
      - Choose or write a forecaster: forecasts.md
      - Train a policy: learning.md
      - Add a second store: stores.md
      - Add a car or a heat pump: devices.md
      - Run many homes: community.md
      - Add terms of your own: extending.md
      - Troubleshoot: troubleshooting.md
  - Reference: [scenarios.md, environments.md, model.md, formats.md, datasets.md, api.md, public-names.md, glossary.md]
  - Studies: [results.md, papers.md, microgrid.md, many-meters.md, net-load.md, references.md]
  - Development: [architecture.md, development.md]
