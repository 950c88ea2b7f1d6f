import { GatewayModule } from 'enrollgate';
import { ClientRow, listClients, PasswordClients1797700000000 } from './clients.js';
import { passwordExplainer } from './explain.js';
import { PasswordProtocol } from './protocol.js';
import { passwordSettings } from './settings.js';

/** A site's old protocol: it is served until a set day, and a table shows who still uses it. */
@GatewayModule({
  providers: [PasswordProtocol],
  settings: [passwordSettings],
  entities: [ClientRow],
  migrations: [PasswordClients1797700000000],
  commands: [listClients],
  explainers: [passwordExplainer],
})
export class PasswordModule {}
