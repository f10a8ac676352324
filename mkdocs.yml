site_name: Epika
site_description: A rule-based language for epidemic models
use_directory_urls: false  # so that the built pages also open from a folder
theme:
  name: material
  font: false  # nothing is loaded from the internet
  palette: {primary: blue grey, accent: blue}
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]  # the checkout, in which dsl/ and compiler/ stand beside epika/
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            docstring_section_style: list
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            separate_signature: true
            filters: ["!^_"]
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-model.md
      - tutorials/testing-and-tracing.md
      - tutorials/fit-and-forecast.md
      - tutorials/choose-an-intervention.md
  - How-to guides:
      - how-to/install.md
      - Modelling:
          - how-to/vaccination.md
          - how-to/waning.md
          - how-to/age-structure.md
          - how-to/regions.md
          - how-to/seasonality.md
          - how-to/reporting-delays.md
          - how-to/hospital-capacity.md
          - how-to/tracing.md
      - Tools:
          - how-to/explore.md
          - how-to/editors.md
          - how-to/cluster.md
      - Coming from another tool:
          - how-to/from-odin-or-pomp.md
          - how-to/from-kappa.md
          - how-to/from-r.md
  - Reference:
      - The language:
          - reference/language.md
          - reference/individuals.md
          - reference/data-files.md
          - reference/kappa-files.md
      - Running a model:
          - reference/command-line.md
          - reference/python.md
          - reference/api.md
          - reference/methods.md
          - reference/analysis.md
          - reference/studies.md
          - reference/fitting.md
      - Output:
          - reference/formats.md
          - reference/show.md
          - reference/exports.md
          - reference/kappa.md
          - reference/standalone.md
      - reference/models.md
      - reference/errors.md
      - reference/limits.md
  - Explanation:
      - explanation/rules.md
      - explanation/ode.md
      - explanation/stochastic.md
      - explanation/complexes.md
      - explanation/gallery.md
      - explanation/benchmarks.md
      - explanation/architecture.md
