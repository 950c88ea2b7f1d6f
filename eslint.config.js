import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import regexp from 'eslint-plugin-regexp';
import tseslint from 'typescript-eslint';

/** Imports point one way; docs/architecture.md has the picture. */
function layer(files, forbidden, packages = []) {
  const message = 'This import points the wrong way: see docs/architecture.md.';
  const patterns = [{ regex: `^(\\.\\./)+(src/)?(${forbidden.join('|')})(/|\\.js$|\\.module)`, message }];
  if (packages.length > 0) patterns.push({ group: packages, message });
  return { files, ignores: ['**/*.spec.ts'], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

const top = ['modules', 'app', 'main'];
const database = ['typeorm', 'pg'];

export default defineConfig(
  { ignores: ['dist', 'build', 'data'] },
  js.configs.recommended,
  {
    files: ['**/*.js'],
    languageOptions: { globals: { console: 'readonly', process: 'readonly', URL: 'readonly' } },
  },
  { files: ['**/*.ts'], extends: [tseslint.configs.recommended] },
  {
    files: ['{src,modules,migrations,demo}/**/*.ts'],
    ignores: ['**/*.spec.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      // Entity classes only describe rows, which are plain objects.
      '@typescript-eslint/no-misused-spread': 'off',
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  {
    // Patterns run over what strangers send. By default these rules pass over whatever they cannot prove slow.
    files: ['{src,modules}/**/*.ts'],
    ignores: ['**/*.spec.ts'],
    plugins: { regexp },
    rules: {
      'regexp/no-super-linear-backtracking': ['error', { report: 'potential' }],
      'regexp/no-super-linear-move': [
        'error',
        { report: 'potential', ignorePartial: false, ignoreSticky: false },
      ],
    },
  },
  layer(
    ['src/pki/**'],
    [...top, 'cli', 'config', 'runtime', 'dispatch', 'enrollment', 'issuers', 'store'],
    ['@nestjs/*', ...database],
  ),
  layer(['src/config/**', 'src/runtime/**'], [...top, 'cli', 'dispatch', 'enrollment', 'issuers', 'store']),
  layer(['src/store/**'], [...top, 'cli', 'dispatch', 'enrollment', 'issuers']),
  layer(['src/issuers/**'], [...top, 'cli', 'dispatch', 'enrollment']),
  layer(['src/enrollment/**'], [...top, 'cli', 'dispatch']),
  layer(['src/dispatch/**'], [...top, 'cli']),
  layer(['src/cli/**'], top),
  layer(['modules/*/**'], ['app', 'main']),
  layer(['modules/protocols/**'], ['app', 'main', 'transports'], database),
  layer(['modules/transports/**'], ['app', 'main', 'protocols'], ['asn1js', 'pkijs']),
);
