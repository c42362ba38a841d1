shell_tests += {'name': 'mutants/patches', 'script': files('patches_test.sh')}
shell_tests += {
  'name': 'mutants/caught',
  'script': files('caught_test.sh'),
  'suite': ['slow', 'unsanitized'],
}
