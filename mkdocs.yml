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
  - Guides: [your-environment.md, running.md, trusting.md, logs.md, workflows.md, deploying.md, commands.md]
  - Method: [algorithm.md, paper.md]
  - Measurements: [results.md, benchmark.md, environments.md]
  - Interface: [api.md, reference.md, files.md]
