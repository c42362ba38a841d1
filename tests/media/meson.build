c_tests += {'name': 'media/api', 'sources': files('api_test.c'), 'suite': ['threads']}
shell_tests += [
  {'name': 'media/campaign', 'script': files('campaign_test.sh')},
  {'name': 'media/restore', 'script': files('restore_test.sh')},
  {'name': 'media/runbook', 'script': files('runbook_test.sh')},
  {'name': 'media/upkeep', 'script': files('upkeep_test.sh')},
  {'name': 'media/large', 'script': files('large_test.sh'), 'suite': ['slow']},
]
