format: jb-book
root: book/intro
parts:
  - caption: Start here
    chapters:
      - file: notebooks/primer
      - file: book/notation
      - file: book/glossary
  - caption: The four papers
    chapters:
      - file: notebooks/gamma_lifetimes
      - file: notebooks/competing_risks
      - file: notebooks/system_signatures
      - file: notebooks/bivariate_exponential
      - file: book/ledger
  - caption: Beyond the papers
    chapters:
      - file: notebooks/bad_batches
      - file: notebooks/small_tests
      - file: notebooks/real_tests
  - caption: Your own test
    chapters:
      - file: notebooks/your_data
      - file: notebooks/test_planning
      - file: book/rerunning
      - file: book/data
  - caption: Reference
    chapters:
      - file: book/api
      - file: book/parameterisations
      - file: book/methods
      - file: book/speed
      - file: book/teaching
      - file: book/contributing
      - file: book/bibliography
