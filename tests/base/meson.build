c_tests += {'name': 'base/base', 'sources': files('base_test.c')}
