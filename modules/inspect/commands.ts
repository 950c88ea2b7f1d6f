import type { Cli } from '#cli/cli.js';
import { formatRecord } from '#cli/output.js';
import { readNamedFile } from '#runtime/files.js';
import { examineFile } from './containers.js';
import { describe } from './inspection.js';
import { tryUnder } from './trial.js';

export function inspectCommands(cli: Cli): void {
  cli.program
    .command('inspect <file>')
    .description('explain a request or response of any protocol, with no server or database')
    .option('--profile <name>', 'also say whether each request would pass under this profile')
    .action(async (file: string, { profile }: { profile?: string }) => {
      const finding = await examineFile(await readNamedFile(file), cli.parts.explainers);
      const verdicts = profile === undefined ? [] : await tryUnder(profile, finding, cli);
      const inspection = describe(finding);
      const requests = inspection.requests.map((request, index) => ({
        ...request,
        verdict: verdicts[index],
      }));
      const { type, version, sender, protection, details, quirks, problem } = inspection;
      const sections = [
        formatRecord({ type, version, sender, protection, ...details }),
        ...requests.map(
          (request, index) =>
            `Request ${index + 1}\n${formatRecord({ ...request, subject: request.subject || '(none)' }, '  ')}`,
        ),
        ...(quirks.length > 0 ? [['Quirks', ...quirks].join('\n  ')] : []),
      ];
      cli.print({ value: { ...inspection, requests }, text: () => sections.join('\n\n'), failure: problem });
    });
}
