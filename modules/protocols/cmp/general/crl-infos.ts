import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Refusal } from '#enrollment/refusal.js';
import { Crls } from '#issuers/crls.js';
import type { CaKey } from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { malformed } from '#pki/errors.js';
import { thisUpdateOf } from '#pki/x509/crl-checks.js';
import { readGeneralName, type GeneralName } from '#pki/x509/general-name.js';
import { sameName } from '#pki/x509/name.js';
import { isIssuedBy } from '#pki/x509/path.js';
import { GeneralInfo } from '../format/info-types.js';
import { encodeInfo } from '../format/message.js';
import { InfoHandlers, type InfoQuestion } from './info-handlers.js';

interface CrlStatus {
  readonly names: readonly GeneralName[];
  readonly thisUpdate: Date | undefined;
}

/** A distribution point that is named relative to its issuer is none of ours, and reads as no name. */
function readCrlStatus(node: Asn1): CrlStatus {
  const fields = node.fields('CRLStatus');
  const point = fields.explicit(0);
  const names = point ?? fields.explicit(1);
  if (!names) throw malformed('The CRLStatus names neither a distribution point nor an issuer.');
  const thisUpdate = fields.optional()?.time('thisUpdate');
  fields.end();
  return { names: point?.contextTag === 1 ? [] : names.items('CRL source').map(readGeneralName), thisUpdate };
}

/** An address only points at a CRL held here, and is never fetched. Its host may have changed since. */
function isSourceOf({ type, value, name }: GeneralName, { certificate, issuer, generation }: CaKey): boolean {
  if (name) return sameName(name, certificate.subject);
  const path = `/ca/${issuer}.crl`;
  return type === 'uri' && (value.endsWith(path) || value.endsWith(`${path}?key=${generation}`));
}

@Injectable()
export class CrlInfos {
  constructor(
    infos: InfoHandlers,
    private readonly crls: Crls,
    private readonly issuers: Issuers,
    private readonly settings: Settings,
  ) {
    infos.add(GeneralInfo.currentCrl, (question) => this.current(question));
    infos.add(GeneralInfo.crlStatusList, (question) => this.updates(question));
  }

  /** RFC 4210 §5.3.19.6. After a key update, a holder gets the CRL that covers its own certificate. */
  private async current({ ca: { issuer }, message: { sender } }: InfoQuestion): Promise<Buffer> {
    const own = issuer.keys.findLast(
      ({ certificate }) => sender.certificate && isIssuedBy(sender.certificate, certificate),
    );
    return encodeInfo(GeneralInfo.currentCrl, await this.crls.current(own ?? issuer.current));
  }

  /** RFC 9810 §5.3.19.17 */
  private async updates({ value }: InfoQuestion): Promise<Buffer> {
    const items = value?.items('CRL status list') ?? [];
    const limit = this.settings.limits.requestsPerMessage;
    if (items.length === 0) throw malformed('The request for CRL updates names no CRL.');
    if (items.length > limit)
      throw new Refusal('limit-exceeded', `The message asks for more than the limit of ${limit} CRLs.`);
    const statuses = items.map(readCrlStatus);
    const newer: Buffer[] = [];
    for (const key of (await this.issuers.keys()).reverse()) {
      const asking = statuses.filter(({ names }) => names.some((name) => isSourceOf(name, key)));
      const crl = asking.length > 0 ? await this.crls.current(key) : undefined;
      if (!crl) continue;
      const issuedAt = thisUpdateOf(crl);
      if (asking.some(({ thisUpdate }) => !thisUpdate || thisUpdate < issuedAt)) newer.push(crl);
    }
    return encodeInfo(GeneralInfo.crls, der.optionalSequenceOf(newer));
  }
}
