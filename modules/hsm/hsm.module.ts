import { GatewayModule } from '#gateway-module.js';
import { HsmKeyStore } from './hsm-key-store.js';

@GatewayModule({ providers: [HsmKeyStore], exports: [HsmKeyStore] })
export class HsmModule {}
