shell_tests += {'name': 'exec/exec', 'script': files('exec_test.sh'), 'suite': ['threads']}
shell_tests += {'name': 'exec/usage', 'script': files('usage_test.sh')}
