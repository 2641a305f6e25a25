site_name: mlski-plugin
site_description: Sparse-grid quadrature and surrogates for uncertainty quantification
# The site is read from local files, so it loads no web fonts and its links name files.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Worked example: filter.md
  - Installing: installing.md
  - How-to:
      - choosing.md
      - comparing.md
      - inputs.md
      - studies.md
      - surrogates.md
      - statistics.md
      - reports.md
      - solvers.md
      - study-files.md
      - chaospy.md
      - kernel-rule.md
      - plugins.md
  - Background:
      - method.md
      - performance.md
      - glossary.md
  - Reference:
      - reference.md
      - api.md
      - architecture.md

exclude_docs: |
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # Anchors as on GitHub, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  # Search needs `mkdocs serve`. The theme's `offline` plugin would lift that, but it loads a script from the web.
  - search
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          paths: [., registry]
          options:
            preload_modules: [mlski_registry]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "^__call__$", "!^as_poly$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
