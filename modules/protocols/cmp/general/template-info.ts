import { Injectable } from '@nestjs/common';
import { CredentialNames } from '#enrollment/policy/credential-names.js';
import { keyPurposeOid } from '#enrollment/policy/extension-policy.js';
import type { Profile } from '#enrollment/profiles/profile.js';
import * as der from '#pki/asn1/der.js';
import {
  basicConstraints,
  encodeExtensions,
  extendedKeyUsage,
  subjectAltName,
} from '#pki/x509/extension-builder.js';
import type { Extension } from '#pki/x509/extensions.js';
import { EMPTY_NAME, isEmptyName } from '#pki/x509/name.js';
import { GeneralInfo } from '../format/info-types.js';
import { encodeKeyAlgorithm, keyAlgorithmsOf } from '../format/key-types.js';
import { encodeInfo } from '../format/message.js';
import { InfoHandlers, type InfoQuestion } from './info-handlers.js';

const ALGORITHM_CONTROL = '1.3.6.1.5.5.7.5.1.11';
const RSA_LENGTH_CONTROL = '1.3.6.1.5.5.7.5.1.12';
const USUAL_RSA_LENGTHS = [2048, 3072, 4096];

function keySpecOf(profile: Profile): Buffer[] {
  const { minimumBits } = profile.keys;
  const usual = USUAL_RSA_LENGTHS.filter((bits) => bits >= minimumBits);
  const lengths = usual.length > 0 ? usual : [minimumBits];
  return keyAlgorithmsOf(profile).flatMap((algorithm) =>
    algorithm.name === 'rsa'
      ? lengths.map((bits) => der.sequence(der.oid(RSA_LENGTH_CONTROL), der.integer(bits)))
      : [der.sequence(der.oid(ALGORITHM_CONTROL), encodeKeyAlgorithm(algorithm))],
  );
}

/** Key usage is left to the client, since it depends on the key. */
function roleExtensions({ ca, extendedKeyUsages }: Profile): Extension[] {
  if (ca) return [basicConstraints(true, ca.pathLength)];
  const purposes = extendedKeyUsages.default.map(keyPurposeOid);
  return purposes.length > 0 ? [extendedKeyUsage(purposes)] : [];
}

/** RFC 9810 §5.3.19.16: a request as the profile and the sender's credential would grant it. */
@Injectable()
export class TemplateInfo {
  constructor(
    infos: InfoHandlers,
    private readonly credentialNames: CredentialNames,
  ) {
    infos.add(GeneralInfo.certReqTemplate, (question) => this.template(question));
  }

  private async template({ message, ca: { profile, issuer } }: InfoQuestion): Promise<Buffer> {
    const bound = await this.credentialNames.of(message.sender.requester, profile);
    const { subject = EMPTY_NAME, names = [] } = bound ?? {};
    const extensions = [
      ...roleExtensions(profile),
      ...(names.length > 0 ? [subjectAltName(names, isEmptyName(subject))] : []),
    ];
    const template = der.sequence(
      der.explicit(3, issuer.current.certificate.subject.der),
      !isEmptyName(subject) && der.explicit(5, subject.der),
      profile.certificateVersion === 3 && der.implicit(9, encodeExtensions(extensions)),
    );
    return encodeInfo(
      GeneralInfo.certReqTemplate,
      der.sequence(template, der.optionalSequenceOf(keySpecOf(profile))),
    );
  }
}
