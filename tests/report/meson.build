shell_tests += {'name': 'report/command', 'script': files('command_test.sh')}
shell_tests += {'name': 'report/browser', 'script': files('browser_test.sh'), 'suite': ['slow']}
