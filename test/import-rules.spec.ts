import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, it } from 'vitest';

// The project's own configuration. These files do not exist, so they have no types.
const eslint = new ESLint({ overrideConfig: tseslint.configs.disableTypeChecked as never });

async function problemsOf(filePath: string, code: string) {
  const [{ messages }] = await eslint.lintText(code, { filePath });
  return messages.map(({ message }) => message);
}

it.each([
  ['src/pki/x509/new.ts', '#store/database.js', 'points up'],
  ['src/pki/x509/new.ts', '@nestjs/common', 'neither NestJS nor'],
  ['src/enrollment/new.ts', '#dispatch/protocol.js', 'points up'],
  ['src/pki/x509/new.ts', 'enrollgate', 'inside the package'],
  ['src/config/new.ts', 'typeorm', 'no database'],
  ['src/store/new.ts', '#store/vault.js', 'is relative'],
  ['modules/protocols/new/format.ts', '@nestjs/common', 'neither NestJS nor'],
  ['modules/protocols/new/format.ts', '#enrollment/enrollment.js', 'no service'],
  ['modules/protocols/new/format.ts', '#modules/inspect/index.js', 'no service'],
  ['modules/transports/http/new.ts', '#pki/asn1/asn1.js', 'beyond framing'],
  ['src/cli/new.ts', '#modules/inspect/index.js', 'points up'],
  ['src/store/new.ts', '../pki/text.js', 'by its subpath'],
  ['src/store/new.ts', '../../test/support/workspace.js', 'points up'],
  ['modules/admin/new.ts', '#app.module.js', 'points up'],
  ['modules/admin/new.ts', '#modules/inspect/trial.js', 'only through'],
  ['modules/admin/console/new.ts', '../../inspect/trial.js', 'only through'],
  ['modules/admin/new.ts', '#modules/protocols/cmp/format/../pipeline.js', 'only through'],
  ['modules/transports/http/new.ts', '#modules/transports/socket/connection.js', 'only through'],
  ['modules/transports/http/new.ts', '#modules/protocols/cmp/format/message.js', 'knows no protocol'],
  ['modules/protocols/cmp/new.ts', '#modules/transports/mail/format/read-mail.js', 'knows no transport'],
  ['modules/protocols/cmp/format/new.ts', '#store/vault.js', 'neither NestJS nor'],
  ['modules/protocols/cmp/format/new.ts', '../pipeline.js', 'none of the stages'],
])('%s may not import %s', async (file, specifier, why) => {
  for (const code of [
    `import '${specifier}';`,
    `export * from '${specifier}';`,
    `await import('${specifier}');`,
    `export type T = import('${specifier}').T;`,
  ])
    expect(await problemsOf(file, code)).toEqual([expect.stringContaining(why)]);
});

it.each([
  ['src/store/new.ts', '#pki/text.js'],
  ['src/app.module.ts', '#modules/admin/admin.module.js'],
  ['modules/admin/new.ts', '#modules/inspect/index.js'],
  ['modules/admin/console/new.ts', '../paging.js'],
  ['modules/upstream/new.ts', '#modules/protocols/cmp/format/message.js'],
  ['modules/protocols/new/entities.ts', 'typeorm'],
])('%s may import %s', async (file, specifier) => {
  expect(await problemsOf(file, `import '${specifier}';`)).toEqual([]);
});

it('takes no import whose target is computed', async () => {
  expect(await problemsOf('modules/admin/new.ts', 'await import(`#modules/inspect/trial.js`);')).toEqual([
    expect.stringContaining('plain string'),
  ]);
});
