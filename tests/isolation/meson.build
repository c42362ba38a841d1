c_tests += [
  {'name': 'isolation/constraints', 'sources': files('constraints_test.c')},
  {'name': 'isolation/durability', 'sources': files('durability_test.c'), 'suite': ['threads']},
  {'name': 'isolation/interleavings', 'sources': files('interleavings_test.c')},
  {'name': 'isolation/model', 'sources': files('model_test.c')},
  {'name': 'isolation/schemes', 'sources': files('schemes_test.c')},
  {'name': 'isolation/threads', 'sources': files('threads_test.c'), 'suite': ['threads']},
]
shell_tests += [
  {'name': 'isolation/campaign', 'script': files('campaign_test.sh')},
  {'name': 'isolation/hermitage', 'script': files('hermitage_test.sh')},
]
