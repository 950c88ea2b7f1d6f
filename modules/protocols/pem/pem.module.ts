import { LEGACY_RULES } from '#enrollment/profiles/initial-profiles.js';
import { GatewayModule } from '#gateway-module.js';
import { X509v1Forms } from '#issuers/x509-v1-forms.js';
import { PEM_PROFILE, PROTOCOL } from './answer.js';
import { Certification } from './certification.js';
import { pemClient } from './client.js';
import { CrlServices } from './crl-services.js';
import { pemExplainer } from './explain.js';
import { PemProtocol } from './pem-protocol.js';
import { TrustAnchorCrls } from './trust-anchor-crls.js';

@GatewayModule({
  providers: [PemProtocol, Certification, CrlServices, TrustAnchorCrls, X509v1Forms],
  explainers: [pemExplainer],
  clients: [pemClient],
  legacyFeatures: [{ name: 'pem', label: 'PEM messages', protocol: PROTOCOL }],
  profiles: [
    {
      ...LEGACY_RULES,
      name: PEM_PROFILE,
      description: 'X.509 v1 certificates for PEM and MailTrusT v1 clients',
      certificateVersion: 1,
    },
  ],
})
export class PemModule {}
