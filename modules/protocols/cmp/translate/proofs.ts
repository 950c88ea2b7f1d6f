import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import type { CertReqMsg } from '#pki/crmf/crmf.js';
import { checkCrmfKey, coversTemplate, type CrmfKeyFindings } from '#pki/crmf/possession.js';
import type { SigningKeyInput } from '#pki/crmf/proof.js';
import { secretsEqual } from '#pki/crypto/digest.js';
import { readPasswordMac } from '#pki/crypto/password-mac.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import { checkDhProof } from '#pki/csr/dh-proof.js';
import type { Pkcs10 } from '#pki/csr/pkcs10.js';
import { checkSignature, selfSignatureOf, type Possession } from '#pki/csr/possession.js';
import { sameGeneralName } from '#pki/x509/general-name.js';
import type { VerifiedMessage } from '../process/exchange.js';
import { isProtected } from '../verify/sender.js';

/** Proof of possession (RFC 4210 §5.2.8), with the checks that take the message around the request. */
@Injectable()
export class Proofs {
  private readonly ownKeys = (): ReturnType<GatewayKeys['decryptionKeys']> =>
    this.gatewayKeys.decryptionKeys();

  constructor(
    private readonly gatewayKeys: GatewayKeys,
    private readonly settings: Settings,
  ) {}

  async ofPkcs10(request: Pkcs10): Promise<Possession> {
    return (await checkDhProof(request, this.ownKeys)) ?? checkSignature(selfSignatureOf(request));
  }

  async ofCrmf(message: VerifiedMessage, request: CertReqMsg, key: PublicKey): Promise<CrmfKeyFindings> {
    const findings = await checkCrmfKey(request, key, this.ownKeys);
    const problem = await this.problemWith(message, request, findings.possession);
    return problem ? { ...findings, possession: { kind: 'invalid', problem } } : findings;
  }

  private async problemWith(
    message: VerifiedMessage,
    request: CertReqMsg,
    { kind }: Possession,
  ): Promise<string | undefined> {
    if (kind === 'deferred' && message.isBare)
      return 'CRMF alone has no later message in which to prove possession. Sign the request, or send it in CMP.';
    if (kind !== 'valid' || coversTemplate(request)) return undefined;
    const { requester } = message.sender;
    if (requester.kind === 'anonymous' && !isProtected(message.sender))
      return 'This kind of proof does not cover the template, so the message must be protected.';
    const input = request.proof?.kind === 'signature' ? request.proof.input : undefined;
    // An RA passes on the proof that its own client made.
    return input && requester.kind !== 'ra' ? this.inputProblem(message, input) : undefined;
  }

  /** RFC 4211 §4.1: poposkInput ties the key to the sender, since its signature does not cover the template. */
  private async inputProblem(
    { sender, envelope }: VerifiedMessage,
    input: SigningKeyInput,
  ): Promise<string | undefined> {
    if (input.sender)
      return sameGeneralName(input.sender, envelope.header.sender)
        ? undefined
        : 'The sender in poposkInput is not the sender of the message.';
    const secret = sender.mac?.secret;
    if (!secret || !input.publicKeyMac)
      return "A publicKeyMAC needs a message that is protected with the token's secret.";
    const scheme = readPasswordMac(input.publicKeyMac.algorithm, this.settings.limits.macIterations);
    const expected = scheme.mac.compute(await scheme.deriveKey(secret), input.publicKey.der);
    return secretsEqual(expected, input.publicKeyMac.value)
      ? undefined
      : "The publicKeyMAC was not made with the token's secret.";
  }
}
