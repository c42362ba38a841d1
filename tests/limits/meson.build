shell_tests += [
  {'name': 'limits/confinement', 'script': files('confinement_test.sh')},
  # A sanitizer reserves terabytes, which no cap allows.
  {'name': 'limits/memory', 'script': files('memory_test.sh'), 'suite': ['unsanitized']},
]
