shell_tests += {'name': 'exec/exec', 'script': files('exec_test.sh'), 'suite': ['threads']}
