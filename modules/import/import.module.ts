import { GatewayModule } from '#gateway-module.js';
import { HsmModule } from '#modules/hsm/index.js';
import { CaImport } from './ca-import.js';
import { CaKeys } from './ca-keys.js';
import { CertificateImport } from './certificate-import.js';
import { importCommands } from './commands.js';
import { TokenImport } from './token-import.js';
import { WaitingKeys } from './waiting-keys.js';

@GatewayModule({
  imports: [HsmModule],
  providers: [CaKeys, WaitingKeys, CaImport, CertificateImport, TokenImport],
  exports: [CaKeys],
  commands: [importCommands],
})
export class ImportModule {}
