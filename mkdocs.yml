# `mkdocs build` writes the manual to site/, and `mkdocs serve` shows it. Both need the `docs` extra.
site_name: itompi
strict: true
use_directory_urls: false
exclude_docs: /site/
hooks:
  - docs/site/hooks.py
watch: [README.md, CONTRIBUTING.md, itompi]
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [manual.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            separate_signature: true
            show_source: false
            inherited_members: true
