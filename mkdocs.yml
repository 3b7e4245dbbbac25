site_name: flagcore
site_description: ROHF and CASSCF orbital optimisation on the flag manifold
site_dir: build/site
use_directory_urls: false

hooks:
  - docs/site/reference.py
  - docs/site/repository.py
watch: [README.md, flagcore]
exclude_docs: |
  *.py
  __pycache__/
  /tutorial/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site loads nothing from another host.
  icon:
    logo: material/flag-variant
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
    - toc.follow
extra_css: [site/manual.css]

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 2
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., adapters]
          options:
            filters: ["!^_", "^__call__$"]
            inherited_members: true
            members_order: source
            group_by_category: false
            merge_init_into_class: true
            line_length: 88
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true

nav:
  - Home: index.md
  - getting-started.md
  - How to:
      - how-to/input.md
      - how-to/active-space.md
      - how-to/large-active-spaces.md
      - how-to/state-averages.md
      - how-to/transition-orbitals.md
      - how-to/ligand-field.md
      - how-to/low-spin.md
      - how-to/environment.md
      - how-to/symmetry.md
      - how-to/lowest-minimum.md
      - how-to/scans.md
      - how-to/gradients.md
      - how-to/excited-state-geometry.md
      - how-to/dynamics.md
      - how-to/restarts.md
      - how-to/reports.md
      - how-to/batches.md
      - how-to/python.md
      - how-to/pyscf.md
  - Reference:
      - command-line.md
      - options.md
      - results.md
      - files.md
      - basis-sets.md
      - nevpt2.md
      - interop.md
      - psi4.md
      - resources.md
      - limits.md
      - Python API:
          - api.md # docs/site/reference.py adds a page for each role.
  - Background:
      - trust.md
      - theory.md
      - performance.md
      - study.md
      - glossary.md
  - Extending:
      - plugins.md
      - tutorial.md
      - architecture.md
