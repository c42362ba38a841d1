c_tests += [
  {'name': 'engine/tables', 'sources': files('tables_test.c')},
]
