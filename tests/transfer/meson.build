shell_tests += {'name': 'transfer/transfer', 'script': files('transfer_test.sh')}
