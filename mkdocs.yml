# Build the site with `./run docs`.
site_name: napari-frame
use_directory_urls: false # The pages can then be read without a server.
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Manual:
      - inpainting.md
      - synthesis.md
      - guides.md
      - volumes.md
      - evidence.md
      - methods.md
      - scripting.md
      - files.md
      - large-data.md
  - Reference:
      - api.md
      - model-file.md
  - Background:
      - models.md
      - papers.md
      - figures.md
      - benchmarks.md
      - architecture.md

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/site_hooks.py]
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
