import { GatewayModule } from '#gateway-module.js';
import { Responses } from './answer/responses.js';
import { fullRequestClient, simpleRequestClient } from './client.js';
import { CmcProtocol } from './cmc-protocol.js';
import { ControlServices } from './controls/services.js';
import { EncryptionCertificates } from './encryption-certificates.js';
import { cmcExplainer, pkcs10Explainer } from './explain.js';
import { Pipeline } from './pipeline.js';
import { KeyChallenges } from './translate/key-challenges.js';
import { RequestTranslator } from './translate/request-translator.js';
import { RequesterResolver } from './translate/requester-resolver.js';
import { IdentityProofs } from './verify/identity-proofs.js';
import { LayerReader } from './verify/layer-reader.js';
import { ProtectionVerifier } from './verify/protection.js';
import { Unwrapper } from './verify/unwrapper.js';

@GatewayModule({
  providers: [
    CmcProtocol,
    Unwrapper,
    ProtectionVerifier,
    IdentityProofs,
    LayerReader,
    RequesterResolver,
    RequestTranslator,
    KeyChallenges,
    ControlServices,
    Pipeline,
    Responses,
    EncryptionCertificates,
  ],
  explainers: [pkcs10Explainer, cmcExplainer],
  clients: [fullRequestClient, simpleRequestClient],
})
export class CmcModule {}
