# The home page and the navigation come from the README: see docs/site_hooks.py.
site_name: gstools_rowcol
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
watch: [README.md, examples]
validation:
  links: { anchors: warn, unrecognized_links: warn }
  nav: { omitted_files: warn }
not_in_nav: /examples/*
theme:
  name: material
  font: false
  palette: { primary: teal, accent: teal }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 4 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # Some signatures and docstrings are put together at import.
            extensions: [docs/site_docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            members_order: alphabetical
            members: true
