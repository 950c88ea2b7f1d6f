import { Injectable } from '@nestjs/common';
import type { Reply } from '#dispatch/protocol.js';
import { RespondingCas } from '#enrollment/responding-ca.js';
import { Issuers } from '#issuers/issuers.js';
import { linksToCurrent } from '#issuers/links.js';
import * as der from '#pki/asn1/der.js';
import { buildAuthenticatedData } from '#pki/cms/authenticated-data.js';
import { buildCertsOnly, buildSignedData } from '#pki/cms/signed-data-builder.js';
import { encodeDigestAlgorithm, sha256 } from '#pki/crypto/digest.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { SECOND } from '#runtime/clock.js';
import { PKI_DATA, PKI_RESPONSE } from '../format/identifiers.js';
import { encodeControl } from '../format/pki-data.js';
import { encodeStatus } from '../format/status.js';
import type { Answer, ResponseControl } from './answer.js';

/** RFC 5272 §6.15 and §6.16: a client that has only a shared secret learns which root to trust. */
function vouchFor(root: Certificate, password: Buffer): Promise<Buffer> {
  const anchors = der.sequence(
    der.integer(Math.floor(root.notBefore.getTime() / SECOND)), // A later root has a higher number.
    encodeDigestAlgorithm('sha256'),
    der.sequence(der.octetString(sha256(root.der))),
  );
  const none = der.sequence();
  const data = der.sequence(der.sequence(encodeControl(1, 'trustedAnchors', anchors)), none, none, none);
  return buildAuthenticatedData(PKI_DATA, data, password);
}

/** A client's version is not stated anywhere, so each status goes in both forms, the older one first. */
function statusControls({ statuses, sendsStatusV2 }: Answer): ResponseControl[] {
  const inVersion = (name: ResponseControl['name'], version: 1 | 2): ResponseControl[] =>
    statuses.map((status) => ({ name, value: encodeStatus(status, version) }));
  return [...inVersion('statusInfo', 1), ...(sendsStatusV2 ? inVersion('statusInfoV2', 2) : [])];
}

/** Gives out body part ids, leaving free those of nested responses, which keep the id of their request. */
function idsBeside(taken: readonly number[]): () => number {
  let last = 0;
  return () => {
    do last++;
    while (taken.includes(last));
    return last;
  };
}

/** The two forms of answer, under the media types and file names of RFC 2797 §7.1. */
@Injectable()
export class Responses {
  constructor(
    private readonly issuers: Issuers,
    private readonly cas: RespondingCas,
  ) {}

  async encode(answer: Answer, profileInAddress: string | undefined): Promise<Reply> {
    if (answer.isSimple) {
      const bytes = buildCertsOnly({ certificates: await this.certificatesOf(answer), crls: answer.crls });
      return {
        ...answer.summary(),
        bytes,
        mediaType: 'application/pkcs7-mime; smime-type=certs-only',
        fileExtension: 'p7c',
      };
    }
    const bytes = await this.full(answer, profileInAddress);
    return {
      ...answer.summary(),
      bytes,
      mediaType: 'application/pkcs7-mime; smime-type=CMC-response',
      fileExtension: 'p7m',
    };
  }

  /** Those that were asked for come first, then their chains, and the links from earlier roots. */
  private async certificatesOf({ issued, certificates }: Answer): Promise<Buffer[]> {
    const keys = await Promise.all(
      [...new Set(issued.map(({ keyId }) => keyId))].map((id) => this.issuers.key(id)),
    );
    const issuers = await Promise.all(keys.map(({ issuer }) => this.issuers.get(issuer)));
    const chains = [
      ...keys.flatMap(({ chain }) => chain.map((link) => link.der)),
      ...issuers.flatMap(linksToCurrent),
    ];
    return [...issued.map(({ certificate }) => certificate), ...certificates, ...chains];
  }

  /** §4.4 */
  private async full(answer: Answer, profileInAddress: string | undefined): Promise<Buffer> {
    const { responder, issuer } = await this.cas.forProfile(...answer.profiles, profileInAddress);
    const nextId = idsBeside(answer.nested.map(({ id }) => id));
    const controls = [...statusControls(answer), ...answer.controls];
    const chain = [...responder.chain];
    const contents: Buffer[] = [];
    for (const { id, answer: inner } of answer.nested)
      contents.push(der.sequence(der.integer(id), await this.full(inner, profileInAddress)));
    const root = issuer.current.chain.at(-1);
    if (answer.password && root) {
      const id = nextId();
      controls.push({ name: 'authData', value: der.integer(id) });
      contents.push(der.sequence(der.integer(id), await vouchFor(root, answer.password)));
      chain.push(root);
    }
    const body = der.sequence(
      der.sequenceOf(controls.map(({ name, value }) => encodeControl(nextId(), name, value))),
      der.sequenceOf(contents),
      der.sequence(),
    );
    const certificates = [
      ...(await this.certificatesOf(answer)),
      ...chain.map((link) => link.der),
      ...linksToCurrent(issuer),
    ];
    const signer = { signer: responder.signer, identifier: responder.certificate };
    return buildSignedData(PKI_RESPONSE, body, signer, { certificates, crls: answer.crls });
  }
}
