# `make docs` builds this site. Its navigation is read from docs/README.md.
site_name: cablefx
site_description: Fast, parallel finite elements for the time-fractional Cable equation
site_dir: build/site
strict: true
use_directory_urls: false # so that the site also opens from the disk
exclude_docs: /README.md # the project's README is the front page
not_in_nav: /files/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/sine-wave
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [assets/manual.css]
extra:
  polyfills: [assets/iframe-worker.js] # under this name, it keeps the theme from fetching one

hooks:
  - scripts/docs/pages.py
  - scripts/docs/mathematics.py
  - scripts/docs/offline_search.py

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # Some docstrings describe two arguments in a line, or the fields of a base class.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            members: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as GitHub's
