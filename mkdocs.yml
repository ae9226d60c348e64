site_name: railmon
site_dir: build/manual
strict: true
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the web
extra_css: [style.css]
validation:
  omitted_files: warn
  anchors: warn

nav:
  - index.md
  - Guides:
      - guides/tutorial.md
      - guides/planning.md
      - guides/deploy.md
      - guides/commissioning.md
      - guides/incidents.md
      - guides/messages.md
      - guides/on-call.md
      - guides/after-an-alert.md
      - guides/operations.md
      - guides/upgrading.md
  - The method:
      - method/passages.md
      - method/fibres.md
      - method/dispersion.md
      - method/inversion.md
      - method/change.md
      - method/alerts.md
      - method/bibliography.md
  - Reference:
      - reference/glossary.md
      - reference/site-file.md
      - reference/site-keys.md
      - reference/commands.md
      - reference/sources-files.md
      - reference/sources-live.md
      - reference/outside-series.md
      - reference/results.md
      - reference/tables.md
      - reference/api.md
      - reference/outputs.md
      - reference/performance.md
      - reference/architecture.md
