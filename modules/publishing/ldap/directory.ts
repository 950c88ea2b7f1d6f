// The few LDAP operations that publication needs. Each can be repeated without harm.
import { isIP } from 'node:net';
import {
  Attribute,
  Change,
  Client,
  EqualityFilter,
  OrFilter,
  ResultCodeError,
  type SearchOptions,
} from 'ldapts';
import { SECOND } from '#runtime/clock.js';

const TIMEOUT = 15 * SECOND;

/** RFC 4511 §4.1.9 */
const Result = {
  referral: 10,
  noSuchAttribute: 16,
  attributeOrValueExists: 20,
  noSuchObject: 32,
  invalidDnSyntax: 34,
  insufficientAccessRights: 50,
  unwillingToPerform: 53,
  objectClassViolation: 65,
  entryAlreadyExists: 68,
};

/** LDAP_CAP_ACTIVE_DIRECTORY_OID */
const ACTIVE_DIRECTORY = '1.2.840.113556.1.4.800';

export interface DirectoryAccess {
  readonly url: string;
  readonly user: string;
  readonly password: string;
  /** In PEM. */
  readonly ca: string | undefined;
}

export type Attributes = Readonly<Record<string, string[] | Buffer[]>>;

/** The server's own message seldom says which right is missing. */
class AccessDenied extends Error {
  constructor(action: string, dn: string) {
    super(`The account in ldap.user may not ${action} ${dn}.`);
  }
}

/** Undefined where the server answers with one of these codes. */
async function unless<Value>(
  codes: readonly number[],
  operation: Promise<Value>,
): Promise<Value | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (error instanceof ResultCodeError && codes.includes(error.code)) return undefined;
    throw error;
  }
}

const isDenial = (error: unknown): boolean =>
  error instanceof ResultCodeError && error.code === Result.insufficientAccessRights;

async function naming(action: string, dn: string, operation: Promise<void>): Promise<void> {
  try {
    await operation;
  } catch (error) {
    throw isDenial(error) ? new AccessDenied(action, dn) : error;
  }
}

const changesOf = (operation: Change['operation'], attributes: Attributes): Change[] =>
  Object.entries(attributes).map(
    ([type, values]) => new Change({ operation, modification: new Attribute({ type, values }) }),
  );

const isLoopback = (host: string): boolean =>
  host === 'localhost' || host === '::1' || (isIP(host) === 4 && host.startsWith('127.'));

export class Directory {
  private constructor(private readonly client: Client) {}

  /** The password crosses no network in the clear: a plain URL gets StartTLS, unless it is local and no CA is named. */
  static async use(access: DirectoryAccess, work: (directory: Directory) => Promise<void>): Promise<void> {
    const { url, user, password, ca } = access;
    const { protocol, hostname } = new URL(url);
    const host = hostname.replace(/^\[|\]$/g, '');
    const isLdaps = protocol === 'ldaps:';
    const client = new Client({
      url,
      timeout: TIMEOUT,
      connectTimeout: TIMEOUT,
      tlsOptions: isLdaps ? { ca } : undefined,
    });
    try {
      if (!isLdaps && (ca !== undefined || !isLoopback(host))) await startTls(client, host, ca);
      await client.bind(user, password);
      await work(new Directory(client));
    } catch (error) {
      // Following it would send the password to a server that the operator has not named.
      if (error instanceof ResultCodeError && error.code === Result.referral)
        throw new Error(
          'The directory refers to another server. Let ldap.url name one that can write to ldap.base.',
          { cause: error },
        );
      // A server may send a bare code, and then only the error's name says what happened.
      throw error instanceof ResultCodeError
        ? new Error(`LDAP ${error.name}: ${error.message.trim()}`)
        : error;
    } finally {
      await client.unbind().catch(() => undefined);
    }
  }

  /** A directory may keep its root entry to itself, which Active Directory never does. */
  async isActiveDirectory(): Promise<boolean> {
    const hidden = [Result.noSuchObject, Result.insufficientAccessRights, Result.unwillingToPerform];
    const root = await unless(
      hidden,
      this.client.search('', { scope: 'base', attributes: ['supportedCapabilities'] }),
    );
    return [root?.searchEntries[0]?.supportedCapabilities].flat().includes(ACTIVE_DIRECTORY);
  }

  /** A name that the server cannot parse names no entry, and one that the account may not see counts as none. */
  async exists(dn: string): Promise<boolean> {
    const absent = [
      Result.noSuchObject,
      Result.invalidDnSyntax,
      Result.referral,
      Result.insufficientAccessRights,
    ];
    return (await unless(absent, this.search(dn, { scope: 'base' })))?.length === 1;
  }

  /** The filter is sent as a structure, so no value can become syntax. */
  findByMail(base: string, addresses: readonly string[]): Promise<string[]> {
    const filters = addresses.map((value) => new EqualityFilter({ attribute: 'mail', value }));
    return filters.length === 0
      ? Promise.resolve([])
      : this.search(base, { filter: new OrFilter({ filters }), sizeLimit: 10 });
  }

  /** Looks first, since a server may check the right to add an entry before it sees that the entry is there. */
  async create(dn: string, attributes: Attributes): Promise<void> {
    if (await this.exists(dn)) return;
    const list = Object.entries(attributes).map(([type, values]) => new Attribute({ type, values }));
    await unless([Result.entryAlreadyExists], naming('create', dn, this.client.add(dn, list)));
  }

  async remove(dn: string): Promise<void> {
    await unless([Result.noSuchObject], naming('delete', dn, this.client.del(dn)));
  }

  /** Undefined where the account lacks a right that the work needs. */
  async ifPermitted<Value>(work: () => Promise<Value>): Promise<Value | undefined> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof AccessDenied) return undefined;
      throw error;
    }
  }

  /** Gives the entry the auxiliary class only where it needs one for these attributes. */
  async write(
    dn: string,
    operation: 'add' | 'replace',
    attributes: Attributes,
    objectClass: string,
  ): Promise<void> {
    if (await this.writeIfSchemaAllows(dn, operation, attributes)) return;
    await this.modify(dn, 'add', { objectClass: [objectClass] });
    await this.modify(dn, operation, attributes);
  }

  /** False where the entry's classes do not allow these attributes. */
  async writeIfSchemaAllows(
    dn: string,
    operation: 'add' | 'replace',
    attributes: Attributes,
  ): Promise<boolean> {
    const written = this.modify(dn, operation, attributes).then(() => true);
    return (await unless([Result.objectClassViolation], written)) ?? false;
  }

  /** A denial matters only if the certificate is there. Trying comes first, as an account may write what it cannot read. */
  async removeCertificate(dn: string, attribute: string, der: Buffer): Promise<void> {
    try {
      await unless(
        [Result.noSuchAttribute, Result.noSuchObject, Result.objectClassViolation],
        this.client.modify(dn, changesOf('delete', { [attribute]: [der] })),
      );
    } catch (error) {
      if (!isDenial(error)) throw error;
      if (await this.holds(dn, attribute, der)) throw new AccessDenied('remove the certificate from', dn);
    }
  }

  private async holds(dn: string, attribute: string, value: Buffer): Promise<boolean> {
    const { searchEntries } = await this.client.search(dn, {
      scope: 'base',
      attributes: [attribute],
      explicitBufferAttributes: [attribute],
    });
    const values = searchEntries.flatMap((entry) => Object.values(entry).flat());
    return values.some((other) => Buffer.isBuffer(other) && other.equals(value));
  }

  private async modify(dn: string, operation: 'add' | 'replace', attributes: Attributes): Promise<void> {
    const modified = this.client.modify(dn, changesOf(operation, attributes));
    await unless([Result.attributeOrValueExists], naming('write to', dn, modified));
  }

  private async search(base: string, options: SearchOptions): Promise<string[]> {
    const { searchEntries } = await this.client.search(base, { ...options, attributes: ['1.1'] });
    return searchEntries.map(({ dn }) => dn);
  }
}

/** The client's own time limits do not cover the handshake. */
function startTls(client: Client, host: string, ca: string | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => reject(new Error('The StartTLS handshake with the directory timed out.')),
      TIMEOUT,
    );
    void client
      .startTLS({ host, ca })
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}
