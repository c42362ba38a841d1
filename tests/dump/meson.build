c_tests += {'name': 'dump/timestamp', 'sources': files('timestamp_test.c')}
c_tests += {'name': 'dump/walk', 'sources': files('walk_test.c')}
shell_tests += {'name': 'dump/command', 'script': files('command_test.sh')}
