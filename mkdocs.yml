site_name: paim_torch
site_description: A link simulator for pinching-antenna index modulation
strict: true
exclude_docs: /site/

theme:
  name: material
  font: false # it would come from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [style.css]
extra:
  generator: false

nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - studies.md
      - notebooks/first_curve.md
      - notebooks/neural_detector.md
      - notebooks/learned_placement.md
      - notebooks/several_users.md
      - notebooks/autoencoder.md
  - The link:
      - model.md
      - room.md
      - placement.md
      - precoding.md
      - users.md
      - beams.md
      - uplink.md
      - bandwidth.md
      - ofdm.md
      - detectors.md
      - estimation.md
      - impairments.md
      - coding.md
      - channel-files.md
  - Studies:
      - config.md
      - runs.md
      - figures.md
      - analysis.md
  - Extend:
      - parts.md
      - neural.md
      - end-to-end.md
      - Python API reference: python.md
      - architecture.md
  - Evidence:
      - paper.md
      - published.md
      - performance.md
      - limits.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/site/pages.py
  - docs/site/formulas.py

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"/]+|\.(?!\d)' # so that a key is found by any part of it
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [griffe_sphinx, docs/site/docstrings.py]
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            # Members that only the package's own layers use on each other, and that may change.
            filters:
              - "!^_(?!_call__)"
              - "!^(tables|arguments|reason|decide_.*|unchanged|for_users|uses_beams|places_once|check_soft|llr_options|prior|has_prior)$"
              - "!^(sample_with_geometry|has_geometry|optimises_metric|prepare|draw|schedule|columns_on|note|most_draws|draws_per_piece)$"
              - "!^(signal_band|path_delays|relaxed|has_relaxed_form|relaxes_placement|note_progress|with_parts)$"
              - "!^(header|write_weights|stored_.*|described_by|untrained|built_as)$"
              - "!^(read_matching|take_weights)$"
