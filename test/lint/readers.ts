// Five libraries that relying parties use, each made to read the subject, the key and every extension.
import { fileURLToPath } from 'node:url';
import { compileJava } from '../support/bouncy-castle.js';
import type { Workspace } from '../support/workspace.js';

/** Gives the complaint about each certificate, or undefined where it read all of it. */
export type Reader = (certificates: Buffer[]) => Promise<(string | undefined)[]>;

const END = 'end of one certificate';
/** Keeps a run within the time that a workspace gives it. */
const BATCH = 100;

export async function openReaders(work: Workspace): Promise<Record<string, Reader>> {
  const java = await compileJava(work, new URL('ReadCertificates.java', import.meta.url));
  const script = fileURLToPath(new URL('read_certificates.py', import.meta.url));

  async function outputOf(command: string, args: string[]) {
    const { code, stdout, output } = await work.run(command, args);
    if (code !== 0) throw new Error(output);
    return stdout;
  }

  const inBatches =
    (read: (files: string[]) => ReturnType<Reader>): Reader =>
    async (certificates) => {
      const files = certificates.map((bytes) => work.write(bytes, 'der'));
      const complaints = [];
      for (let start = 0; start < files.length; start += BATCH)
        complaints.push(...(await read(files.slice(start, start + BATCH))));
      if (complaints.length !== files.length) throw new Error('A reader skipped a certificate.');
      return complaints;
    };

  /** A program of ours, which prints a line for each file. */
  const program = (run: (files: string[]) => Promise<string>) =>
    inBatches(async (files) =>
      (await run(files))
        .trimEnd()
        .split('\n')
        .map((line) => (line === 'ok' ? undefined : line)),
    );

  /** A library's own tool, which may print what it can and still succeed. So its text counts too. */
  const tool = (command: string, trouble: RegExp) =>
    inBatches(async (files) => {
      const loop = `for file; do { ${command}; } 2>&1 || echo "Exit status $?"; echo "${END}"; done`;
      const outputs = (await outputOf('sh', ['-c', loop, 'sh', ...files])).split(END).slice(0, -1);
      return outputs.map((output) => {
        const found = output
          .split('\n')
          .filter((line) => trouble.test(line) || line.startsWith('Exit status'));
        return found.map((line) => line.trim()).join(' ') || undefined;
      });
    });

  return {
    OpenSSL: tool(
      'openssl x509 -inform DER -in "$file" -noout -text -pubkey -certopt ext_error',
      /<Parse Error>|<invalid|Unable to load/,
    ),
    GnuTLS: tool('certtool --certificate-info --inder --infile "$file"', /^\s*error/),
    // nss-pp decodes leniently. vfychain imports a certificate as applications do, before it finds no CA for it.
    NSS: tool(
      'nss-pp -t c -i "$file" && { vfychain "$file" || [ $? != 127 ]; }',
      /!Invalid AVA!|^\s*Error:|couldn't import/,
    ),
    Java: program((files) => java(...files)),
    Python: program((files) => outputOf('/usr/bin/python3', [script, ...files])),
  };
}
