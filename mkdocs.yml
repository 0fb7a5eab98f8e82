site_name: ax_priorbo
use_directory_urls: false # so that the site also opens from a folder, without a server

theme:
  name: material
  font: false # they would be fetched from elsewhere
  features: [navigation.tabs, navigation.expand, navigation.indexes, navigation.footer, content.code.copy]
extra_css: [site.css]

hooks:
  - doctools/hooks/readme_and_links.py
  - doctools/hooks/notebook_pages.py
  - doctools/hooks/api_pages.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "^__call__$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Guide:
      - studies.md
      - commissioning.md
      - how-auto-works.md
      - Your tables:
          - simulations.md
          - files.md
          - when-simulations-do-not-help.md
      - simulators.md
      - fmus.md
      - Your plant:
          - noise.md
          - specs.md
          - cliffs.md
          - safety.md
          - failed-trials.md
          - changing-plants.md
          - steps-and-constraints.md
      - Day to day:
          - plots.md
          - command-line.md
          - at-the-rig.md
          - saving.md
          - many-machines.md
      - Other methods:
          - methods.md
          - kriging.md
          - extending.md
          - botorch.md
      - Example plants:
          - heliostat.md
          - traffic.md
  - Notebooks:
      - tutorials/1-first-study.md
      - tutorials/2-aim-point-controller.md
      - tutorials/3-noisy-plant.md
      - tutorials/4-safe-pid.md
      - tutorials/5-plain-botorch.md
      - tutorials/6-traffic.md
      - tutorials/7-three-days-of-sun.md
      - tutorials/8-servo.md
      - tutorials/9-commissioning.md
  - Reference:
      - reference/index.md
      - reference/ax.md
      - reference/trials.md
      - reference/results.md
      - reference/tables.md
      - reference/files.md
      - reference/traces.md
      - reference/step-metrics.md
      - reference/auto.md
      - reference/simulators.md
      - reference/fitting.md
      - reference/confidence.md
      - reference/replication.md
      - reference/safety.md
      - reference/commissioning.md
      - reference/changing-plants.md
      - reference/papers.md
      - reference/cards.md
      - reference/command-line.md
      - reference/storage.md
      - reference/plants.md
  - API:
      - api.md
      - api/ax_priorbo.md
      - api/analysis.md
      - api/models.md
      - api/acquisition.md
      - api/replication.md
      - api/plants.md
  - Benchmarks:
      - benchmarks.md
      - benchmarks/controllers.md
      - benchmarks/simulators.md
      - benchmarks/commissioning.md
      - benchmarks/tables.md
      - benchmarks/peers.md
      - benchmarks/changing-plants.md
      - benchmarks/noise.md
      - benchmarks/traffic.md
      - benchmarks/lenz.md
      - benchmarks/kriging.md
      - benchmarks/safety.md
      - benchmarks/formulas.md
      - benchmarks/speed.md
      - benchmarks/ablation.md
  - Architecture: architecture.md
