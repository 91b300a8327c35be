site_name: rkhs-pi-agent
site_dir: build/site
strict: true
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  font: false
markdown_extensions:
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
nav:
  - index.md
  - tutorial.md
  - your-environment.md
  - running.md
  - logs.md
  - trusting.md
  - deploying.md
  - algorithm.md
  - results.md
  - benchmark.md
  - Reference: [api.md, reference.md, commands.md, files.md, paper.md, environments.md]
