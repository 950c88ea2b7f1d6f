import { Injectable } from '@nestjs/common';
import { Authorities, type Authority } from '../../../../src/enrollment/authorities.js';
import { Crls } from '../../../../src/issuers/crls.js';
import * as der from '../../../../src/pki/der.js';
import { BodyHandlers, type Answer, type VerifiedMessage } from '../exchange.js';
import { encodeInfo, InfoType, readInfos } from '../message.js';

type InfoSource = (authority: Authority) => Promise<der.Part> | der.Part;

/** genm and genp (RFC 4210 §5.3.19). What is told here is public, so anyone may ask. */
@Injectable()
export class GeneralHandler {
  private readonly sources = new Map<string, InfoSource>([
    [
      InfoType.caCerts,
      ({ issuer }) => der.sequenceOf(issuer.current.chain.map((certificate) => certificate.der)),
    ],
    [InfoType.currentCrl, ({ issuer }) => this.crls.current(issuer.current)],
  ]);

  constructor(
    handlers: BodyHandlers,
    private readonly authorities: Authorities,
    private readonly crls: Crls,
  ) {
    handlers.add(['genm'], (message) => this.handle(message));
  }

  private async handle({ content, sender, origin }: VerifiedMessage): Promise<Answer> {
    const authority = await this.authorities.forProfile(sender.profile, origin.profile);
    const asked = readInfos(content).map(({ type }) => type);
    const infos: Buffer[] = [];
    const unsupported: Buffer[] = [];
    for (const type of new Set(asked.length > 0 ? asked : this.sources.keys())) {
      const source = this.sources.get(type);
      if (source) infos.push(encodeInfo(type, await source(authority)));
      else unsupported.push(der.oid(type));
    }
    if (unsupported.length > 0) infos.push(encodeInfo(InfoType.unsupportedOids, der.sequenceOf(unsupported)));
    return {
      type: 'genp',
      content: der.sequenceOf(infos),
      status: 'done',
      summary: 'The answer holds the information that was asked for.',
    };
  }
}
