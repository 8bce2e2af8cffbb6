<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="suspension" guid="suspension-1" variableNamingConvention="structured">
  <CoSimulation modelIdentifier="suspension" canHandleVariableCommunicationStepSize="true"
                canNotUseMemoryManagementFunctions="true"/>
  <DefaultExperiment startTime="0" stopTime="1" stepSize="0.005"/>
  <ModelVariables>
    <ScalarVariable name="stiffness" valueReference="0" causality="parameter" variability="fixed"><Real start="20e3"/></ScalarVariable>
    <ScalarVariable name="damping" valueReference="1" causality="parameter" variability="fixed"><Real start="1500"/></ScalarVariable>
    <ScalarVariable name="body.mass" valueReference="2" causality="parameter" variability="fixed"><Real start="350"/></ScalarVariable>
    <ScalarVariable name="speed" valueReference="3" causality="parameter" variability="fixed"><Real start="5"/></ScalarVariable>
    <ScalarVariable name="bump.height" valueReference="4" causality="parameter" variability="fixed"><Real start="0.06"/></ScalarVariable>
    <ScalarVariable name="body.acceleration" valueReference="5" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="travel" valueReference="6" causality="output"><Real/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="6"/><Unknown index="7"/></Outputs>
    <InitialUnknowns><Unknown index="6"/><Unknown index="7"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
