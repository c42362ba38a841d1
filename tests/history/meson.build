c_tests += {'name': 'history/text', 'sources': files('text_test.c')}
c_tests += {'name': 'history/schedule', 'sources': files('schedule_test.c')}
c_tests += {'name': 'history/append', 'sources': files('append_test.c') + history_generator}
shell_tests += {'name': 'history/command', 'script': files('command_test.sh')}
