import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { decodeText } from '#pki/text.js';
import type { Clock } from './clock.js';
import { readNamedFile } from './files.js';
import type { Log } from './log.js';
import { messageOf, OperatorError } from './operator-error.js';

export interface TlsIdentity {
  readonly cert: string;
  readonly key: string;
}

export interface TlsCertificate {
  readonly subject: string;
  readonly serial: string;
  readonly notBefore: Date;
  readonly notAfter: Date;
}

interface Paths {
  readonly certificate?: string;
  readonly key?: string;
}

interface Loaded {
  readonly identity: TlsIdentity;
  readonly chain: readonly [TlsCertificate, ...TlsCertificate[]];
}

const PEM_CERTIFICATE = /-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----[^-]*-----END [A-Z\d ]+-----/g;

function describe({ subject, serialNumber, validFrom, validTo }: X509Certificate): TlsCertificate {
  return {
    subject: subject ? subject.split('\n').reverse().join(',') : '', // Node has none for an empty name.
    serial: serialNumber.toLowerCase(),
    notBefore: new Date(validFrom),
    notAfter: new Date(validTo),
  };
}

/** Node makes a context of an empty file, or of a key of another type, and then fails every handshake. */
function checkPair(identity: TlsIdentity): Loaded {
  const [own, ...above] = (identity.cert.match(PEM_CERTIFICATE) ?? []).map((pem) => new X509Certificate(pem));
  if (!own) throw new Error('the first holds no certificate');
  if (!identity.key.includes('PRIVATE KEY-----')) throw new Error('the second holds no private key');
  createSecureContext(identity);
  if (!own.checkPrivateKey(createPrivateKey(identity.key)))
    throw new Error("the key is not the certificate's");
  return { identity, chain: [describe(own), ...above.map(describe)] };
}

async function load({ certificate, key }: Paths, neededBy: string): Promise<Loaded> {
  if (!certificate || !key)
    throw new OperatorError(`The setting ${neededBy} needs the settings tls.certificate and tls.key.`);
  const identity = {
    cert: decodeText(await readNamedFile(certificate)),
    key: decodeText(await readNamedFile(key)),
  };
  try {
    return checkPair(identity);
  } catch (error) {
    throw new OperatorError(
      `tls.certificate and tls.key must be a matching pair of PEM files: ${messageOf(error)}.`,
    );
  }
}

/** The certificate and key that every TLS listener shares. */
export class TlsFiles {
  private loaded: Loaded | undefined;
  private lastRead: Promise<unknown> = Promise.resolve();
  private readonly listeners: ((identity: TlsIdentity) => void)[] = [];

  constructor(
    private readonly paths: Paths,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Those being served, the server's own first. None where no listener speaks TLS. */
  get certificates(): readonly TlsCertificate[] {
    return this.loaded?.chain ?? [];
  }

  /** The first call reads the files. `neededBy` is the setting to name where there are none. */
  identity(neededBy: string): Promise<TlsIdentity> {
    return this.inTurn(async () => (this.loaded ??= await load(this.paths, neededBy)).identity);
  }

  /** Call right after `identity`, with no wait in between, so that no reload is missed. */
  onReload(listener: (identity: TlsIdentity) => void): void {
    this.listeners.push(listener);
  }

  /** Never fails: where the files are bad, the listeners keep what they have. Open connections go on. */
  reload(): Promise<void> {
    return this.inTurn(async () => {
      if (!this.loaded) {
        this.log.info('there are no TLS files in use to reload');
        return;
      }
      const loaded = await load(this.paths, 'tls');
      const [own] = loaded.chain;
      if (own.notAfter < this.clock.now())
        throw new OperatorError(`The certificate in tls.certificate ended at ${own.notAfter.toISOString()}.`);
      for (const listener of this.listeners) listener(loaded.identity);
      this.loaded = loaded;
      this.log.info('the TLS files are reloaded', { ...own });
    }).catch((error: unknown) =>
      this.log.error('the TLS files were not reloaded, and the old ones stay in use', messageOf(error)),
    );
  }

  /** So that an earlier reading cannot overtake a later one. */
  private inTurn<Result>(read: () => Promise<Result>): Promise<Result> {
    const result = this.lastRead.then(read);
    this.lastRead = result.catch(() => undefined);
    return result;
  }
}
