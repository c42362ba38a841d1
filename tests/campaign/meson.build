c_tests += {'name': 'campaign/driver', 'sources': files('driver_test.c')}
shell_tests += {'name': 'campaign/command', 'script': files('command_test.sh')}
shell_tests += {'name': 'campaign/replay', 'script': files('replay_test.sh')}
shell_tests += {'name': 'campaign/long', 'script': files('long_test.sh'), 'suite': ['slow']}
