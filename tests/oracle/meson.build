c_tests += {'name': 'oracle/oracle', 'sources': files('oracle_test.c')}
