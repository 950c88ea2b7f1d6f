import java.io.ByteArrayOutputStream;
import java.io.OutputStream;
import java.math.BigInteger;
import java.net.HttpURLConnection;
import java.net.URI;
import java.security.KeyPair;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.List;
import org.bouncycastle.asn1.*;
import org.bouncycastle.asn1.cmc.*;
import org.bouncycastle.asn1.cms.ContentInfo;
import org.bouncycastle.cert.X509CertificateHolder;
import org.bouncycastle.cert.jcajce.JcaX509ExtensionUtils;
import org.bouncycastle.cms.*;
import org.bouncycastle.cms.jcajce.*;
import org.bouncycastle.operator.ContentSigner;
import org.bouncycastle.operator.jcajce.*;

/** One Full PKI Request, built with Bouncy Castle, and the checks on its response. */
class CmcExchange {
  final List<TaggedAttribute> controls = new ArrayList<>();
  final List<TaggedRequest> requests = new ArrayList<>();
  final List<TaggedContentInfo> contents = new ArrayList<>();
  private final ASN1OctetString nonce = new DEROctetString(random(16));
  private final ASN1Integer transaction = new ASN1Integer(new BigInteger(random(16)));
  CMSSignedData response;
  PKIResponse body;

  CmcExchange() {
    control(CMCObjectIdentifiers.id_cmc_senderNonce, nonce);
    control(CMCObjectIdentifiers.id_cmc_transactionId, transaction);
  }

  static byte[] random(int length) {
    byte[] bytes = new byte[length];
    new SecureRandom().nextBytes(bytes);
    return bytes;
  }

  static void check(boolean holds, String what) {
    if (!holds) throw new IllegalStateException("Failed: " + what);
  }

  static ContentSigner signerFor(KeyPair key) throws Exception {
    return new JcaContentSignerBuilder("SHA256withECDSA").build(key.getPrivate());
  }

  /** Controls get the ids from 100 on. */
  void control(ASN1ObjectIdentifier type, ASN1Encodable value) {
    controls.add(new TaggedAttribute(new BodyPartID(100 + controls.size()), type, new DERSet(value)));
  }

  byte[] pkiData() throws Exception {
    return new PKIData(
            controls.toArray(new TaggedAttribute[0]),
            requests.toArray(new TaggedRequest[0]),
            contents.toArray(new TaggedContentInfo[0]),
            new OtherMsg[0])
        .getEncoded();
  }

  /** Streamed, and so with indefinite lengths. Without a certificate the signer goes by key identifier. */
  byte[] signed(KeyPair key, X509CertificateHolder certificate) throws Exception {
    var builder = new JcaSignerInfoGeneratorBuilder(new JcaDigestCalculatorProviderBuilder().build());
    var generator = new CMSSignedDataStreamGenerator();
    if (certificate == null) {
      byte[] id = new JcaX509ExtensionUtils().createSubjectKeyIdentifier(key.getPublic()).getKeyIdentifier();
      generator.addSignerInfoGenerator(builder.build(signerFor(key), id));
    } else {
      generator.addSignerInfoGenerator(builder.build(signerFor(key), certificate));
      generator.addCertificate(certificate);
    }
    var bytes = new ByteArrayOutputStream();
    try (OutputStream content = generator.open(CMCObjectIdentifiers.id_cct_PKIData, bytes, true)) {
      content.write(pkiData());
    }
    return bytes.toByteArray();
  }

  static byte[] post(String url, String type, byte[] message) throws Exception {
    var connection = (HttpURLConnection) URI.create(url).toURL().openConnection();
    connection.setDoOutput(true);
    connection.setRequestProperty("Content-Type", type);
    connection.getOutputStream().write(message);
    return connection.getInputStream().readAllBytes();
  }

  static X509CertificateHolder firstIn(byte[] simpleResponse) throws Exception {
    return new CMSSignedData(simpleResponse).getCertificates().getMatches(null).iterator().next();
  }

  /** Verifies the response up to the CA, checks what it echoes, and prints its statuses. */
  @SuppressWarnings("unchecked")
  void accept(byte[] bytes, X509CertificateHolder ca) throws Exception {
    response = new CMSSignedData(bytes);
    SignerInformation signer = response.getSignerInfos().iterator().next();
    var responder = (X509CertificateHolder) response.getCertificates().getMatches(signer.getSID()).iterator().next();
    check(signer.verify(new JcaSimpleSignerInfoVerifierBuilder().build(responder)), "the signature");
    check(responder.isSignatureValid(new JcaContentVerifierProviderBuilder().build(ca)), "the responder's certificate");
    check(response.getSignedContent().getContentType().equals(CMCObjectIdentifiers.id_cct_PKIResponse), "the content type");
    body = PKIResponse.getInstance((byte[]) response.getSignedContent().getContent());
    check(nonce.equals(value(CMCObjectIdentifiers.id_cmc_recipientNonce)), "the nonce");
    check(transaction.equals(value(CMCObjectIdentifiers.id_cmc_transactionId)), "the transaction id");
    var status = CMCStatusInfo.getInstance(value(CMCObjectIdentifiers.id_cmc_statusInfo));
    System.out.println("status " + status.getCMCStatus().toASN1Primitive() + " for " + status.getBodyList()[0].getID());
    check(status.getCMCStatus().equals(statusV2().getcMCStatus()), "both statuses agree");
  }

  CMCStatusInfoV2 statusV2() {
    return CMCStatusInfoV2.getInstance(value(CMCObjectIdentifiers.id_cmc_statusInfoV2));
  }

  ASN1Primitive value(ASN1ObjectIdentifier type) {
    for (ASN1Encodable item : body.getControlSequence()) {
      TaggedAttribute control = TaggedAttribute.getInstance(item);
      if (control.getAttrType().equals(type)) return control.getAttrValues().getObjectAt(0).toASN1Primitive();
    }
    throw new IllegalStateException("The response lacks the control " + type);
  }

  ContentInfo firstContent() {
    return TaggedContentInfo.getInstance(body.getCmsSequence().getObjectAt(0)).getContentInfo();
  }
}
