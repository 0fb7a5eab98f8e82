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
      - Start a study:
          - studies.md
          - how-auto-works.md
          - saving.md
          - heliostat.md
      - Bring what you have:
          - simulations.md
          - files.md
          - simulators.md
          - fmus.md
          - commissioning.md
      - Say what you want:
          - specs.md
          - trade-offs.md
          - changing-plants.md
      - Keep the plant safe:
          - safety.md
          - steps-and-constraints.md
          - cliffs.md
          - failed-trials.md
      - Decide when it is done:
          - noise.md
          - plots.md
      - Work at the rig:
          - at-the-rig.md
          - command-line.md
          - many-machines.md
      - Extend:
          - methods.md
          - kriging.md
          - extending.md
          - botorch.md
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
      - reference/tables.md
      - reference/files.md
      - reference/traces.md
      - reference/simulators.md
      - reference/trials.md
      - reference/results.md
      - reference/confidence.md
      - reference/command-line.md
      - reference/papers.md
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
      - benchmarks/safety.md
      - benchmarks/formulas.md
      - benchmarks/trade-offs.md
      - benchmarks/speed.md
      - benchmarks/ablation.md
