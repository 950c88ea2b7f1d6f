import { GatewayModule } from '#gateway-module.js';
import { fileCommands } from './commands.js';
import { FileExchange } from './file-exchange.js';
import { FileTransport } from './file-transport.js';
import { fileSettings } from './settings.js';
import { SpoolScanner } from './spool-scanner.js';
import { Spool } from './spool.js';

@GatewayModule({
  providers: [FileTransport, FileExchange, Spool, SpoolScanner],
  settings: [fileSettings],
  commands: [fileCommands],
})
export class FileModule {}
