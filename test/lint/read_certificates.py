"""Prints a line for each certificate file: "ok", or why cryptography cannot read all of it."""

import sys

from cryptography import x509

for path in sys.argv[1:]:
    try:
        with open(path, "rb") as file:
            certificate = x509.load_der_x509_certificate(file.read())
        certificate.subject.rfc4514_string()
        certificate.public_key()
        repr(certificate.extensions)
        print("ok")
    except Exception as error:
        print(ascii(error))
