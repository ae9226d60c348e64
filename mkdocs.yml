site_name: railmon
site_dir: build/manual
strict: true
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the web
validation:
  omitted_files: warn
  anchors: warn

nav:
  - index.md
  - Guides:
      - guides/planning.md
      - guides/deploy.md
      - guides/operations.md
  - The method:
      - method/passages.md
      - method/dispersion.md
      - method/inversion.md
      - method/change.md
      - method/alerts.md
  - Reference:
      - reference/site-file.md
      - reference/sources-files.md
      - reference/sources-live.md
      - reference/simulator.md
      - reference/results.md
      - reference/outputs.md
      - reference/performance.md
      - reference/architecture.md
