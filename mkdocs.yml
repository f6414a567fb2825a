site_name: napari-decolor
site_description: Find moving objects in image stacks and videos, with no training data
use_directory_urls: false # so that the site also opens from a folder
theme:
  name: readthedocs
  highlightjs: false # it would come from a CDN
extra_css:
  - site.css
hooks:
  - scripts/docs_hooks.py
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            members_order: source
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
nav:
  - Home: index.md
  - Manual:
      - tutorial.md
      - reading.md
      - alignment.md
      - settings.md
      - correcting.md
      - tracking.md
      - exporting.md
      - big-data.md
      - privacy.md
  - Reference:
      - python.md
      - api.md
      - command.md
      - project.md
      - samples.md
  - Background:
      - method.md
      - benchmarks.md
      - architecture.md
      - contributing.md
