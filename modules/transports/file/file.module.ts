import { Module } from '@nestjs/common';
import { FileExchange } from './file-exchange.js';
import { FileTransport } from './file-transport.js';
import { SpoolScanner } from './spool-scanner.js';
import { Spool } from './spool.js';

@Module({ providers: [FileTransport, FileExchange, Spool, SpoolScanner] })
export class FileModule {}
