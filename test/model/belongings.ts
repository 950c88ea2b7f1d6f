import type { KeyObject } from 'node:crypto';
import { keyIdentity, publicKeyOf } from '#pki/crypto/public-key.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { newEcKey, newRsaKey } from '../support/cmp-crypto.js';
import type { TestGateway } from '../support/test-gateway.js';
import type * as t from './terms.js';

/** The keys, secrets and certificates that the terms stand for. */
export class Belongings {
  readonly certificates = new Map<t.Certificate | t.External, Certificate>();
  readonly tokens = new Map<t.Token, { ref: string; secret: string; revocationSecret?: string }>();
  private readonly keys = new Map<t.Key, KeyObject>();
  private readonly identities = new Map<t.Key, string>();

  constructor(readonly gateway: TestGateway) {}

  key(key: t.Key) {
    if (!this.keys.has(key)) this.keys.set(key, key.type === 'rsa' ? newRsaKey(1024) : newEcKey());
    return this.keys.get(key);
  }

  /** As a bar names it. */
  identity(key: t.Key) {
    if (!this.identities.has(key))
      this.identities.set(key, keyIdentity(publicKeyOf(this.key(key))).toString('hex'));
    return this.identities.get(key);
  }

  /** A token's secret, or its revocation secret. */
  secret({ by, isForged }: t.Message) {
    if (by.kind !== 'token' && by.kind !== 'secret') return undefined;
    const { ref, secret, revocationSecret } = this.tokens.get(by.kind === 'token' ? by : by.of);
    return { ref, secret: isForged ? 'a guess' : by.kind === 'token' ? secret : revocationSecret };
  }

  signatory({ by, isForged }: t.Message) {
    if (by.kind !== 'certificate' && by.kind !== 'external') return undefined;
    const key = this.key(isForged ? { ...by.key } : by.key);
    return { key, certificate: this.certificates.get(by) };
  }
}
