# The manual as a site: `.venv/bin/mkdocs serve`. Its navigation is made from docs/README.md.
site_name: Multicast testbed
site_dir: build/site
strict: true
hooks: [scripts/manual/site.py]
watch: [CONTRIBUTING.md, examples]

validation:
  anchors: warn
  absolute_links: warn
  unrecognized_links: warn
  nav:
    omitted_files: ignore  # The hook says what to do about them.

theme:
  name: material
  font: false  # Web fonts would come from another host.
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # As GitHub's.

plugins:
  - search:
      separator: '[\s\-,:=/`()]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            separate_signature: true
            show_source: false
