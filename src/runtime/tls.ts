import { createSecureContext } from 'node:tls';
import { decodeText } from '#pki/text.js';
import { readNamedFile } from './files.js';
import { messageOf, OperatorError } from './operator-error.js';

export interface TlsIdentity {
  readonly cert: string;
  readonly key: string;
}

/** Loads the certificate and key that every TLS listener shares. */
export async function loadTlsIdentity(
  files: { certificate?: string; key?: string },
  neededBy: string,
): Promise<TlsIdentity> {
  if (!files.certificate || !files.key) {
    throw new OperatorError(`The setting ${neededBy} needs the settings tls.certificate and tls.key.`);
  }
  const identity = {
    cert: decodeText(await readNamedFile(files.certificate)),
    key: decodeText(await readNamedFile(files.key)),
  };
  try {
    createSecureContext(identity);
  } catch (error) {
    throw new OperatorError(
      `tls.certificate and tls.key must be a matching pair of PEM files: ${messageOf(error)}.`,
    );
  }
  return identity;
}
